"""Figures from the papers, which the tables set beside ours."""

# Varanini et al. 2014 on the 47 records of set A, by the result files of Power-MF's authors.
VARANINI = 99.03
# Jaroš's F1 with RLS and with ANFIS, each chosen with the reference beats, and Varanini's.
THESIS = {
    "a01": (90.65, 93.91, 97.93),
    "a02": (22.06, 23.0, 100.0),
    "a03": (98.44, 63.79, 100.0),
    "a04": (100.0, 100.0, 100.0),
    "a05": (100.0, 100.0, 100.0),
    "a06": (64.63, 69.66, 92.16),
    "a07": (52.79, 60.22, 95.38),
    "a08": (100.0, 100.0, 99.22),
    "a09": (26.27, 24.0, 95.35),
    "a10": (80.75, 85.28, 97.71),
    "a11": (35.57, 25.51, 100.0),
    "a12": (96.3, 63.85, 99.64),
    "a13": (88.45, 77.47, 100.0),
    "a14": (92.86, 56.5, 100.0),
    "a15": (100.0, 100.0, 100.0),
    "a16": (24.28, 25.34, 97.69),
    "a17": (100.0, 100.0, 100.0),
    "a18": (20.3, 18.94, 95.33),
    "a19": (94.94, 79.05, 100.0),
    "a20": (77.64, 48.06, 100.0),
    "a21": (79.12, 81.34, 99.31),
    "a22": (100.0, 100.0, 100.0),
    "a23": (86.49, 83.59, 100.0),
    "a24": (96.3, 77.24, 100.0),
    "a25": (92.86, 79.22, 100.0),
    "r01": (99.85, 99.85, None),
    "r04": (86.06, 42.94, None),
    "r07": (90.36, 62.16, None),
    "r08": (99.85, 99.85, None),
    "r10": (96.61, 65.88, None),
}
# Martinek and Žídek's gain in SNR, in dB, and what they could read from the waveform. They judge A to D.
ANFIS_GAINS = {"A": 10.69, "B": 18.46, "C": 20.77, "D": 21.62, "E": 22.00, "F": 21.89}
ANFIS_READINGS = {"A": "nothing", "B": "the rate", "C": "all waves, but no ST", "D": "ST"}
# Zgallai's classification rates, by model and Volterra filter.
ZGALLAI = {
    ("hos_cumulant_1", "none"): 77.81,
    ("hos_cumulant", "none"): 78.74,
    ("hos_cumulant_4", "none"): 79.69,
    ("hos_cumulant", "quadratic"): 83.49,
    ("hos_cumulant", "cubic"): 86.16,
    ("hos_bispectrum", "none"): 87.72,
    ("hos_bispectrum", "quadratic"): 88.28,
    ("hos_bispectrum", "cubic"): 90.12,
    ("power_spectrum", "cubic"): 71.37,
}
ZGALLAI_AREAS = {"hos_cumulant": 0.794, "hos_bispectrum": 0.843, "power_spectrum": 0.731}
# Kotas and Pawłowski, at cutoffs of 0, 2, ... 16 Hz.
POWER_KEPT = 1, 1, 0.99, 0.98, 0.97, 0.95, 0.93, 0.90, 0.85
SNR_GAINS = 1, 11, 25, 34, 37, 38, 40, 38, 35
# Czabański et al.'s ROC area of each feature, over all traces and over each patient's earliest.
CZABANSKI_AREAS = {
    "baseline_bpm": (0.55, 0.65),
    "stv_ms": (0.66, 0.56),
    "accelerations_per_h": (0.70, 0.79),
    "decelerations_a_per_h": (0.57, 0.55),
    "decelerations_b_per_h": (0.60, 0.59),
    "decelerations_c_per_h": (0.56, 0.59),
    "oscillation_0_percent": (0.62, 0.65),
    "oscillation_i_percent": (0.62, 0.52),
    "oscillation_iii_percent": (0.67, 0.65),
}
