"""The kernels of the method of Zhou, Fan, You and Deng (2019)."""
