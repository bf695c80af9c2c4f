"""The container, the registry of decoders, rate control, and a folder for each codec.

A codec's folder has its options (`codec`), its `format`, its `encoder` and its `decoder`. Decoding
goes one way: `blob` parses, `registry` finds the decoder, that makes a plan, and `plans` runs it.
"""
