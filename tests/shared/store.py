"""Add a stored fit for each kind that has none: ``python -m tests.shared.store``.

A file that is there already is never rewritten, because it stands for what users have saved.
"""

import json

from tests.shared.models import CASES, KINDS
from tests.shared.test_interface import STORED, frame
from tests.shared.test_kinds import record

if __name__ == "__main__":
    for name, case in ({case.name: case for case in CASES} | KINDS).items():
        if not (STORED / f"{name}.nc").exists():
            fit = case.fit(record(name) if name in KINDS else frame(case)[:60], draws=4)
            fit.save(STORED / f"{name}.nc")
            row = {
                "spectrum": float(fit.spectrum(frequencies=[0.1]).mean()),
                "score": float(fit.score().sum()),
                "next_time": fit.forecast(1).get_index("time")[0],
            }
            (STORED / f"{name}.json").write_text(json.dumps(row, default=str) + "\n")
