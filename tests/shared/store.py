"""Add a stored fit for each model that has none: ``python -m tests.shared.store``.

A file that is there already is never rewritten, because it stands for what users have saved.
"""

import pandas as pd

from tests.shared.models import CASES
from tests.shared.test_interface import STORED, frame

if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    table = STORED / "expected.csv"
    rows = pd.read_csv(table, index_col=0).to_dict("index") if table.exists() else {}
    for case in CASES:
        if not (STORED / f"{case.name}.nc").exists():
            fit = case.fit(frame(case)[:60], draws=4)
            fit.save(STORED / f"{case.name}.nc")
            rows[case.name] = {
                "spectrum": float(fit.spectrum(frequencies=[0.1]).mean()),
                "score": float(fit.score().sum()),
                "next_time": fit.forecast(1).get_index("time")[0],
            }
    pd.DataFrame.from_dict(rows, "index").to_csv(table)
