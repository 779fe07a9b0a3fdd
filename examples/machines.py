"""Scheduling jobs on unrelated machines, with a hand-written block for each job.

A job may be split among the machines. The shared rows are the machines' hours, and the aim is the earliest end.
"""

import numpy as np

import distflow


class Job:
    """x is the share of the job that each machine does."""

    def __init__(self, name, hours):
        self.name, self.hours = name, hours

    def best(self, price, cost_weight):
        x = np.zeros(len(self.hours))
        x[np.argmin(price * self.hours)] = 1
        return x, x * self.hours

    def proximal(self, price, cost_weight, centre):
        """Only Nesterov's method needs this: a step against the prices, projected back onto Σ x = 1."""
        aim = centre - price * self.hours
        aim -= aim.max()
        level = (np.cumsum(np.sort(aim)[::-1]) - 1) / np.arange(1, len(aim) + 1)
        x = np.maximum(aim - level.max(), 0)
        return x, x * self.hours


def random_jobs(count, machines, seed=0):
    hours = np.random.default_rng(seed).integers(1, 20, (count, machines))
    return [Job(f"job {number}", row) for number, row in enumerate(hours)]


def main():
    result = distflow.solve_blocks(random_jobs(40, 5), "min-max", at_most=np.ones(5))
    print(f"{result.status}: done after {result.upper_bound:.2f} hours; no plan beats {result.lower_bound:.2f}")
    for machine, hours in enumerate(result.use.sum(axis=0)):
        jobs = [number for number, x in enumerate(result.x) if x[machine] > 0.5]
        print(f"machine {machine} works {hours:.2f} hours, and does most of jobs {jobs}")


if __name__ == "__main__":
    main()
