"""Low-power wireless ECG."""
