"""Raising doubts about inputs. `models/study/today/doubts.py` says on which figures they bear."""
