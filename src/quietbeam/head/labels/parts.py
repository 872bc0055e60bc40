"""The parts of the brain in plain words, and what the AAL atlas and FreeSurfer call them."""

from typing import NamedTuple

# For each lobe, its parts: the name; AAL's labels without the side; FreeSurfer's, likewise.
_LOBES = {
    "frontal lobe": """
        precentral gyrus; Precentral; precentral
        superior frontal gyrus; Frontal_Sup Frontal_Sup_Medial; superiorfrontal
        supplementary motor area; Supp_Motor_Area;
        middle frontal gyrus; Frontal_Mid; caudalmiddlefrontal rostralmiddlefrontal
        inferior frontal gyrus; Frontal_Inf_Oper Frontal_Inf_Tri; parsopercularis parstriangularis
        orbitofrontal cortex; Frontal_Sup_Orb Frontal_Mid_Orb Frontal_Med_Orb; medialorbitofrontal
        orbitofrontal cortex; Frontal_Inf_Orb Rectus Olfactory; lateralorbitofrontal parsorbitalis
        frontal pole; ; frontalpole
        central operculum; Rolandic_Oper;
        paracentral lobule; Paracentral_Lobule; paracentral
    """,
    "parietal lobe": """
        postcentral gyrus; Postcentral; postcentral
        superior parietal lobule; Parietal_Sup; superiorparietal
        inferior parietal lobule; Parietal_Inf; inferiorparietal
        supramarginal gyrus; SupraMarginal; supramarginal
        angular gyrus; Angular;
        precuneus; Precuneus; precuneus
    """,
    "temporal lobe": """
        superior temporal gyrus; Temporal_Sup; superiortemporal
        superior temporal sulcus; ; bankssts
        transverse temporal gyrus; Heschl; transversetemporal
        middle temporal gyrus; Temporal_Mid; middletemporal
        inferior temporal gyrus; Temporal_Inf; inferiortemporal
        temporal pole; Temporal_Pole_Sup Temporal_Pole_Mid; temporalpole
        fusiform gyrus; Fusiform; fusiform
        parahippocampal gyrus; ParaHippocampal; parahippocampal entorhinal
        hippocampus; Hippocampus; Hippocampus
        amygdala; Amygdala; Amygdala
    """,
    "occipital lobe": """
        calcarine cortex; Calcarine; pericalcarine
        cuneus; Cuneus; cuneus
        lingual gyrus; Lingual; lingual
        lateral occipital cortex; Occipital_Sup Occipital_Mid Occipital_Inf; lateraloccipital
    """,
    "cingulate cortex": """
        anterior cingulate gyrus; Cingulum_Ant; rostralanteriorcingulate caudalanteriorcingulate
        middle cingulate gyrus; Cingulum_Mid; posteriorcingulate
        posterior cingulate gyrus; Cingulum_Post; isthmuscingulate
    """,
    "insula": "insula; Insula; insula",
    "basal ganglia": """
        caudate nucleus; Caudate; Caudate
        putamen; Putamen; Putamen
        pallidum; Pallidum; Pallidum
    """,
    "thalamus": "thalamus; Thalamus; Thalamus Thalamus-Proper",
    "cerebellum": "cerebellum; Cerebelum; Cerebellum-Cortex \n vermis; Vermis;",
    "brain stem": "brain stem; ; Brain-Stem",
}
# AAL's parts of which FreeSurfer gives about half or more to a neighbour.
DISPUTED = {
    "calcarine cortex",
    "cuneus",
    "inferior parietal lobule",
    "lateral occipital cortex",
    "middle cingulate gyrus",
    "middle temporal gyrus",
    "paracentral lobule",
    "temporal pole",
}
_SIDES = {"ctx-lh-": "left", "ctx-rh-": "right", "Left-": "left", "Right-": "right"}


class Part(NamedTuple):
    """A part of the brain. ``side`` is "left", "right", or empty on the midline."""

    side: str
    name: str
    lobe: str

    def __str__(self) -> str:
        return f"{self.side} {self.name}".strip()


def aal_part(label: str) -> Part | None:
    """The part that a label such as Temporal_Sup_L stands for."""
    side = {"_L": "left", "_R": "right"}.get(label[-2:], "")
    stem = label.partition("_")[0] if label.startswith(("Cerebelum", "Vermis")) else label[:-2]
    return _find(side, stem, 1)


def freesurfer_part(label: str) -> Part | None:
    """The part that one such as ctx-lh-superiortemporal stands for, if it is grey matter."""
    prefix = next((prefix for prefix in _SIDES if label.startswith(prefix)), "")
    return _find(_SIDES.get(prefix, ""), label.removeprefix(prefix).rstrip("*"), 2)


def _find(side: str, label: str, column: int) -> Part | None:
    for lobe, lines in _LOBES.items():
        for cells in (line.split(";") for line in lines.strip().splitlines()):
            if label in cells[column].split():
                return Part(side, cells[0].strip(), lobe)
    return None
