"""How the description of a dataset reads."""

from snsqkd.datasets.exporting import Manifest

from .views import Table, View


def manifest_view(manifest: Manifest) -> View:
    rows = [
        (name, about["held_by"], f"{about['rows']:,}" if "rows" in about else "", f"{about['bytes']:,}")
        for name, about in manifest.files.items()
    ]
    return View(
        [Table(f"Windows {manifest.start:,} to {manifest.stop - 1:,}", ("file", "held by", "rows", "bytes"), rows)]
    )
