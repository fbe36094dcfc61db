"""Time and memory to read one region from synthetic files in Our World in Data's layout.

    python benchmarks/reading.py [--megabytes 100]

Runs ``epifit data read`` on files of a quarter, a half and all of that size, checks the counts that
it prints, and exits with 1 if a target is missed. Needs Linux or macOS.
"""

import argparse
import csv
import datetime as dt
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DAYS = 1600
OTHER_COLUMNS = 56  # 67 in all, as in owid-covid-data.csv
MOST_SECONDS_PER_100_MB = 10.0
MOST_GROWTH = 1.5  # of the cost per added megabyte; quadratic growth would give 2
HEADER = (
    "iso_code,continent,location,date,total_cases,new_cases,total_deaths,new_deaths,"
    "people_vaccinated,people_fully_vaccinated,population"
)


def write_file(path: Path, megabytes: float) -> tuple[str, int]:
    """Returns the last region, and its new cases after the first day."""
    rng = random.Random(1)
    dates = [dt.date(2020, 1, 5) + dt.timedelta(day) for day in range(DAYS)]
    fillers = [
        ",".join(f"{rng.uniform(0, 99):.3f}" * (rng.random() < 0.4) for _ in range(OTHER_COLUMNS))
        for _ in range(101)
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(HEADER + "".join(f",rate_{i}" for i in range(OTHER_COLUMNS)) + "\n")
        number = 0
        while file.tell() < megabytes * 1e6:
            number += 1
            region, total = f"Curaçao {number}", 0
            for day, date in enumerate(dates):
                new = rng.randrange(500, 1500) if day else 0
                total += new
                file.write(
                    f"C{number},Synthetic,{region},{date},{total}.0,{new}.0,{total // 50}.0,,"
                    f"{3 * total}.0,{2 * total}.0,9000000.0,{fillers[day % 101]}\n"
                )
    return region, total


def measure(folder: Path, megabytes: float) -> tuple[float, float, float]:
    """The whole command's elapsed seconds, processor seconds and peak megabytes."""
    path, printed = folder / "owid-covid-data.csv", folder / "printed.csv"
    region, expected = write_file(path, megabytes)
    command = [sys.executable, "-m", "epifit", "data", "read", str(path), "--region", region]
    began = time.perf_counter()
    with printed.open("wb") as out:
        process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    elapsed = time.perf_counter() - began
    with printed.open(encoding="utf-8") as file:
        found = sum(int(row["new"]) for row in csv.DictReader(file) if row["series"] == "cases")
    if process.returncode or found != expected:
        sys.exit(f"{megabytes:g} MB: read {found:,} cases, but the file has {expected:,}.")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return elapsed, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100)
    largest = parser.parse_args().megabytes
    print("file MB  elapsed s  processor s  peak MB")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (largest / 4, largest / 2, largest):
            runs = [measure(Path(folder), size) for _ in range(3)]
            results.append([min(values) for values in zip(*runs, strict=True)])
            print("{:7g}  {:9.2f}  {:11.2f}  {:7.0f}".format(size, *results[-1]))
    quarter, half, whole = results
    growth = [(whole[i] - half[i]) / (2 * (half[i] - quarter[i])) for i in (1, 2)]
    print("Cost per added MB, second step over first: time {:.2f}, memory {:.2f}".format(*growth))
    if whole[0] > MOST_SECONDS_PER_100_MB * max(largest / 100, 1) or max(growth) > MOST_GROWTH:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
