"""Names that a release has had in `fitkit_core.toolkit`, and that the manual does not document.

All the public names of a module here go into the toolkit's module of the same name. A name is an
alias while the code has a function that does the same, and otherwise a thin adapter. Nothing in
fitkit uses them.
"""
