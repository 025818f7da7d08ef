"""The first plan and the moves of Zhou, Tian, Deng and Qin (2015)."""
