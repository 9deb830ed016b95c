"""`millflow run` on 1,000 simulated plants drawn at random, against their truth and against plain sums of their meters."""


def main() -> None:
    from benchmarks.random_plants.scores import report

    report()
