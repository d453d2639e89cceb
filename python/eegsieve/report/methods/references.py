"""The works that a methods paragraph may cite, by the way that it cites them."""

REFERENCES = {
    "Donoghue et al., 2020": (
        "Donoghue, T., Haller, M., Peterson, E. J., Varma, P., Sebastian, P., Gao, R., Noto, T., "
        "Lara, A. H., Wallis, J. D., Knight, R. T., Shestyuk, A., & Voytek, B. (2020). "
        "Parameterizing neural power spectra into periodic and aperiodic components. "
        "Nature Neuroscience, 23, 1655-1665."
    ),
    "Donoho & Johnstone, 1994": (
        "Donoho, D. L., & Johnstone, I. M. (1994). Ideal spatial adaptation by wavelet shrinkage. "
        "Biometrika, 81(3), 425-455."
    ),
    "Dragomiretskiy & Zosso, 2014": (
        "Dragomiretskiy, K., & Zosso, D. (2014). Variational mode decomposition. "
        "IEEE Transactions on Signal Processing, 62(3), 531-544."
    ),
    "Elshekhdri et al., 2023": (
        "Elshekhdri, I. H., MohamedAmien, M. B., & Fragoon, A. (2023). Wavelet transforms for EEG "
        "signal denoising and decomposition."
    ),
    "Gilles, 2013": (
        "Gilles, J. (2013). Empirical wavelet transform. "
        "IEEE Transactions on Signal Processing, 61(16), 3999-4010."
    ),
    "Graichen et al., 2015": (
        "Graichen, U., Eichardt, R., Fiedler, P., Strohmeier, D., Zanow, F., & Haueisen, J. "
        "(2015). SPHARA - a generalized spatial Fourier analysis for multi-sensor systems with "
        "non-uniformly arranged sensors: Application to EEG. PLoS One, 10, e0121741."
    ),
    "Huang et al., 1998": (
        "Huang, N. E., et al. (1998). The empirical mode decomposition and the Hilbert spectrum "
        "for nonlinear and non-stationary time series analysis. "
        "Proceedings of the Royal Society of London A, 454, 903-995."
    ),
    "Jas et al., 2017": (
        "Jas, M., Engemann, D., Bekhti, Y., Raimondo, F., & Gramfort, A. (2017). Autoreject: "
        "Automated artifact rejection for MEG and EEG data. NeuroImage, 159, 417-429."
    ),
    "Kaya & Sar\u0131ta\u015f, 2026": (
        "Kaya, E., & Sar\u0131ta\u015f, \u0130. (2026). Correlation-based adaptive filtering "
        "performance driven by signal decomposition methods for EEG signals of individuals with "
        "severe motor disabilities."
    ),
    "Luck et al., 2021": (
        "Luck, S. J., Stewart, A. X., Simmons, A. M., & Rhemtulla, M. (2021). Standardized "
        "measurement error: A universal metric of data quality for averaged event-related "
        "potentials. Psychophysiology, 58(6), e13793."
    ),
    "Melinda et al., 2025": (
        "Melinda, M., Basir, N., Nur, M. S., Purnamasari, P. D., Fahmi, F., & Sinulingga, E. "
        "(2025). Savitzky-Golay and Wiener filtering performance analysis in "
        "electroencephalography signal processing of autistic children."
    ),
    "Nazari & Sakhaei, 2020": (
        "Nazari, M., & Sakhaei, S. M. (2020). Successive variational mode decomposition. "
        "Signal Processing, 174, 107610."
    ),
    "Perrin et al., 1989": (
        "Perrin, F., Pernier, J., Bertrand, O., & Echallier, J. F. (1989). Spherical splines for "
        "scalp potential and current density mapping. "
        "Electroencephalography and Clinical Neurophysiology, 72(2), 184-187."
    ),
    "Rehman & Mandic, 2010": (
        "Rehman, N., & Mandic, D. P. (2010). Multivariate empirical mode decomposition. "
        "Proceedings of the Royal Society A, 466, 1291-1302."
    ),
    "Savitzky & Golay, 1964": (
        "Savitzky, A., & Golay, M. J. E. (1964). Smoothing and differentiation of data by "
        "simplified least squares procedures. Analytical Chemistry, 36(8), 1627-1639."
    ),
    "Syiva et al., 2026": (
        "Syiva, C. S. A., Melinda, M., Syahrial, S., Rahman, I. F., Das, S., & Heryanto, M. A. "
        "(2026). Dual-domain temporal-spatial denoising approach for autism spectrum disorder EEG "
        "signals based on stationary wavelet transform and SPHARA."
    ),
    "Wardana et al., 2025": (
        "Wardana, S., Melinda, M., Ramadhana, R., Yunidar, Y., Away, Y., & Basir, N. (2025). "
        "Performance comparison of variational mode decomposition and Butterworth filtering in "
        "processing EEG signals of autism patients. doi:10.35882/ijeeemi.v7i3.105"
    ),
    "Welch, 1967": (
        "Welch, P. (1967). The use of fast Fourier transform for the estimation of power spectra: "
        "A method based on time averaging over short, modified periodograms. "
        "IEEE Transactions on Audio and Electroacoustics, 15, 70-73."
    ),
}


def cited_in(paragraph: str) -> list[str]:
    return [reference for citation, reference in REFERENCES.items() if citation in paragraph]
