"""The outer loops: everything non-linear is a loop that poses Problems."""
