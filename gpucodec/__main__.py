"""`python -m gpucodec` is the `gpucodec` command."""

from gpucodec.cli import main

main()
