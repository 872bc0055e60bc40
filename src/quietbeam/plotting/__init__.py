"""Figures of images and sources on the anatomy, for the reports and for ``result.plot()``.

`glass.glass_brain`, `inflated.inflated_cortex` and `sections.sources_on_anatomy` each return a
Matplotlib figure 9 inches wide, or draw into the figure or subfigure that they are given. They
need no OpenGL and leave Pyplot alone. Their ``marks`` are peaks, positions, `markers.Marker`s,
or a whole result, which also knows which way each source's current flows.
"""
