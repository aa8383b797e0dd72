"""Chooses which sensors to read in the coming cycle.

One asset on a plain count of reads is planned by `Pipeline.plan`, with `planners.py`. Several assets, or any other
budget, go through the scheduler:

    demand.py       Gathers from each asset what every read is worth.
    scheduler.py    Orders the claims on the budget: deadlines, standing faults, and then the rest.
    requests.py     Chooses greedily by information for cost.
    quiet.py        Keeps the accounts of a quiet budget.

Both ways use `follow_up.py` for the reads that standing faults want, `inputs.py` for the sensors that must be read
along with another, and `tournament.py` as a priority queue. Only a written covariance needs `joint.py`.
"""
