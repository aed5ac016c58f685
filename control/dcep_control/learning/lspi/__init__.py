"""Least-squares policy iteration, after Guo, Coffman and Barooah (arXiv:2203.07500)."""

from dcep_control.learning.lspi.controller import LSPI

__all__ = ["LSPI"]
