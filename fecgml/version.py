__version__ = "0.3.0"
NOTICE = "For research only. Not a medical device, and not for clinical decisions."
