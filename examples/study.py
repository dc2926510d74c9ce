"""Run a small study and write its report. A second start finds the runs already done."""

from pathlib import Path

from jaxcop import study

outcome = study.sweep(Path(__file__).with_name("study.toml"), "results")
print(f"{outcome.ran} runs done, {outcome.kept} already there\n")

runs = study.load("results")
print(runs.groupby(["problem", "scale_factor"])["success"].mean().unstack(), "\n")

report = study.Report("results")
print(report)
print("Open", report.save())
