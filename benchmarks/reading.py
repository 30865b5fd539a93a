"""Time and memory to read openabm-50k's contacts as CSV, and a quarter and a half of them."""

import tempfile
from pathlib import Path

import pandas as pd
from common import in_fresh_process, parser, peak_memory, require, seconds, show

import epigraph as eg


def read(path):
    eg.Contacts(pd.DataFrame({"i": [0], "j": [1], "day": [0]}))  # loads the compiled code
    return peak_memory(), seconds(lambda: eg.read_contacts(path))


if __name__ == "__main__":
    frame = pd.read_parquet(
        require(parser(__doc__).parse_args().data / "openabm-50k" / "contacts.parquet")
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for share in (4, 2, 1):
            path, count = Path(folder) / "contacts.csv", len(frame) // share
            frame[:count].to_csv(path, index=False)
            (before, taken), peak = in_fresh_process(read, path)
            rows.append(
                {
                    "rows": f"{count:,}",
                    "seconds": taken,
                    "µs a row": 1e6 * taken / count,
                    "bytes a row": 1e9 * (peak - before) / count,
                }
            )
    show(rows)
