"""Public subjects who may be one woman."""

# Their maternal complexes correlate at 0.99, so each shares a fold with the other.
_ALIKE = {
    "adfecgdb/r08": "adfecgdb/r01",
    "adfecgdb/r07": "adfecgdb/r04",
    "challenge2013/a43": "challenge2013/a27",
    "challenge2013/a71": "challenge2013/a27",
}


def group_of(subject: str) -> str:
    return _ALIKE.get(subject, subject)
