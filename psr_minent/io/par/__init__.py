"""Timing ephemerides (par files). See "Ephemerides" in docs/writing.md.

parfile     Reads a par file, and changes its DM line while keeping everything else
terms       Evaluates what the model adds to its DM line at an epoch: DM1, DMX and so on
chromatic   Says what DM its other delays, such as FD, can pass for
programs    Says which program it is meant for, and which solar wind each would use
notes       Tells the user which terms were allowed for, and where the programs disagree
"""
