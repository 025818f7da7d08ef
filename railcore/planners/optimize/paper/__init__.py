"""The method of Zhou, Fan, You and Deng (2019), which is the baseline for the default search."""
