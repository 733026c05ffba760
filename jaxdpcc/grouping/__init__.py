"""Variable analysis and the strategies that divide variables into groups."""
