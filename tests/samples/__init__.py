"""Sample models, and the record of what each gave in the release that saved it.

These modules use only public names, so that they also run on an earlier release.
"""
