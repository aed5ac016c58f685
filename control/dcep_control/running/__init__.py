"""The controller protocol, the closed loop, and the record and scores of a run."""
