"""From a plain MRI to a scalp, a skull and MNI coordinates."""
