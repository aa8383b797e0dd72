"""Follows each fault from its alarm to its end: which sensors it has, what it is, and when it is over.

`fault.py` defines a `Fault` and its table of states, and `diagnoser.py` is the only module that moves a fault through
that table. Start with those two.

    Every cycle     evidence.py      Averages the reads of each sensor that a fault watches.
                    recovery.py      Tests whether the fault is real, has changed, or is over.
    At a trigger    association.py   Decides whether the trigger belongs to a standing fault.
                    related.py       Says which sensors a fault may spread between.
    At a review     review.py        Runs the next four steps in order.
                    rivals.py        Chooses the rows whose patterns are worth comparing.
                    isolation.py     Fits those patterns to what moved.
                    naming/          Turns the fits, examples and filters into a name.
                    aims.py          Settles the claims, the aims, and the worth of each read.
                    growth.py        Then says whether the fault has spread or grown worse.
    At an event     symptoms.py      Describes what is wrong, in the sensors' units.
"""
