"""The works that methods paragraphs cite."""

REFERENCES = {
    "cheyne2006": "Cheyne D, Bakhtazad L, Gaetz W (2006). Spatiotemporal mapping of cortical "
    "activity accompanying voluntary movements using an event-related beamforming approach. "
    "Human Brain Mapping 27:213-229.",
    "gramfort2013": "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data analysis "
    "with MNE-Python. Frontiers in Neuroscience 7:267.",
    "gross2001": "Gross J, Kujala J, Hämäläinen M, Timmermann L, Schnitzler A, Salmelin R (2001). "
    "Dynamic imaging of coherent sources: studying neural interactions in the human brain. "
    "Proceedings of the National Academy of Sciences 98:694-699.",
    "hipp2012": "Hipp JF, Hawellek DJ, Corbetta M, Siegel M, Engel AK (2012). Large-scale"
    " cortical correlation structure of spontaneous oscillatory activity. "
    "Nature Neuroscience 15:884-890.",
    "huang1999": "Huang MX, Mosher JC, Leahy RM (1999). A sensor-weighted overlapping-sphere head "
    "model and exhaustive head model comparison for MEG. Physics in Medicine and Biology "
    "44:423-440.",
    "moiseev2011": "Moiseev A, Gaspar JM, Schneider JA, Herdman AT (2011). Application of "
    "multi-source minimum variance beamformers for reconstruction of correlated neural activity. "
    "NeuroImage 58:481-496.",
    "moiseev2015": "Moiseev A, Doesburg SM, Grunau RE, Ribary U (2015). Minimum variance "
    "beamformer weights revisited. NeuroImage 120:201-213.",
    "nagarajan2007": "Nagarajan SS, Attias HT, Hild KE, Sekihara K (2007). A probabilistic "
    "algorithm for robust interference suppression in bioelectromagnetic sensor data. Statistics "
    "in Medicine 26:3886-3910.",
    "wipf2010": "Wipf DP, Owen JP, Attias HT, Sekihara K, Nagarajan SS (2010). Robust Bayesian "
    "estimation of the location, orientation, and time course of multiple correlated neural "
    "sources using MEG. NeuroImage 49:641-655.",
    "kaipio2007": "Kaipio J, Somersalo E (2007). Statistical inverse problems: discretization, "
    "model reduction and inverse crimes. Journal of Computational and Applied Mathematics "
    "198:493-504.",
    "nichols2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional "
    "neuroimaging: a primer with examples. Human Brain Mapping 15:1-25.",
    "nolte2004": "Nolte G, Bai O, Wheaton L, Mari Z, Vorbach S, Hallett M (2004). Identifying true "
    "brain interaction from EEG data using the imaginary part of coherency. Clinical "
    "Neurophysiology 115:2292-2307.",
    "pascualmarqui2002": "Pascual-Marqui RD (2002). Standardized low-resolution brain "
    "electromagnetic tomography (sLORETA): technical details. Methods and "
    "Findings in Experimental and Clinical Pharmacology 24 (Suppl D):5-12.",
    "robinson1999": "Robinson SE, Vrba J (1999). Functional neuroimaging by synthetic aperture "
    "magnetometry (SAM). In Recent Advances in Biomagnetism, 302-305. Tohoku University Press.",
    "sarvas1987": "Sarvas J (1987). Basic mathematical and electromagnetic concepts of the "
    "biomagnetic inverse problem. Physics in Medicine and Biology 32:11-22.",
    "sekihara2001": "Sekihara K, Nagarajan SS, Poeppel D, Marantz A, Miyashita Y (2001). "
    "Reconstructing spatio-temporal activities of neural sources using an MEG vector beamformer "
    "technique. IEEE Transactions on Biomedical Engineering 48:760-771.",
    "sekihara2006": "Sekihara K, Hild KE, Nagarajan SS (2006). A novel adaptive beamformer for MEG "
    "source reconstruction effective when large background brain activities exist. IEEE "
    "Transactions on Biomedical Engineering 53:1755-1764.",
    "tzourio2002": "Tzourio-Mazoyer N, Landeau B, Papathanassiou D, Crivello F, Etard O, Delcroix "
    "N, Mazoyer B, Joliot M (2002). Automated anatomical labeling of activations in SPM using a "
    "macroscopic anatomical parcellation of the MNI MRI single-subject brain. NeuroImage "
    "15:273-289.",
    "vinck2011": "Vinck M, Oostenveld R, van Wingerden M, Battaglia F, Pennartz CMA "
    "(2011). An improved index of phase-synchronization for "
    "electrophysiological data in the presence of volume-conduction, noise "
    "and sample-size bias. NeuroImage 55:1548-1565.",
    "vanveen1997": "Van Veen BD, van Drongelen W, Yuchtman M, Suzuki A (1997). Localization of "
    "brain electrical activity via linearly constrained minimum variance spatial filtering. IEEE "
    "Transactions on Biomedical Engineering 44:867-880.",
}
