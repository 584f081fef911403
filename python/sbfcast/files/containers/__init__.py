# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that hold samples. docs/recordings.md lists them.

`source` gives a file's bytes, unpacked if need be. Each other module reads one kind of header and
returns a `Layout`: where in those bytes the samples are, and how they are stored.
"""
