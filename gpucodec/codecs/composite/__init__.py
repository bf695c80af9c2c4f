"""Arrays that no one codec takes, as parts that each hold files of the other codecs.

That serves stacks, any number of bands, wide types, missing values, and a range for each channel.
"""
