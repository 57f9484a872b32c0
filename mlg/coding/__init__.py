"""Bit-interleaved coded modulation with the LDPC code of 5G NR."""
