"""Run the embankment with and without moving air: python compare.py FOLDER [--quick].

It draws subgrade.png, and winter.png of the air's rolls.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import pf_fem as pf

folder, quick = Path(sys.argv[1]), "--quick" in sys.argv
cooled = pf.Case.from_file(Path(__file__).with_name("case.toml"))
if quick:
    cooled = cooled.replace({"mesh.section.refine": 0.4, "time.end": "1 yr"})
cases = {"plain": cooled.replace(unset=["materials.rock.air_permeability"]), "air-cooled": cooled}

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
for name, case in cases.items():
    probes = pf.run(case, folder / name, overwrite=True).probes
    # The steps of winter are shorter, so the mean is taken over days.
    daily = probes.set_index("date")["subgrade"].resample("D").mean().interpolate()
    print(f"1 m under the {name} embankment, the last year's mean is {daily[-365:].mean():.1f} °C.")
    axes.plot(daily, label=name)
axes.set(ylabel="°C", title="The ground 1 m under the centre of the embankment")
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(folder / "subgrade.png", dpi=110)

if not quick:
    pf.plot_section(folder / "air-cooled", folder / "winter.png", bounds=(0, 11, -2, 2.5))
