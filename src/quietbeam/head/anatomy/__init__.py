"""How the head frame relates to an MRI and to MNI space, and how that is found."""
