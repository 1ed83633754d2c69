"""The loops that touch every sample, in viper.

Viper checks no bounds, so a kernel trusts its caller and a checked profile. Its integers have 32 bits on a
board and 64 on a computer, where a negative word also loads as a positive one. So every word that a kernel
stores is below 2**30 and not negative, and a sum that may wrap is masked before it is used.
"""
