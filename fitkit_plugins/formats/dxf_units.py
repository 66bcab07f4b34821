"""The values of a DXF drawing's $INSUNITS."""

UNIT_CODES = {
    "in": 1,
    "ft": 2,
    "mi": 3,
    "mm": 4,
    "cm": 5,
    "m": 6,
    "km": 7,
    "uin": 8,
    "mil": 9,
    "yd": 10,
    "angstrom": 11,
    "nm": 12,
    "um": 13,
    "dm": 14,
    "dam": 15,
    "hm": 16,
    "us-ft": 21,
    "us-in": 22,
    "us-yd": 23,
    "us-mi": 24,
}
