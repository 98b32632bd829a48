"""Tables as people have them. Private, and imported on first use because pyarrow is heavy.

`files` finds the files of a source, and `opening` gives each to one of the `formats`, which all
yield blocks of text cells (`table`). `header` finds where the data (`body`) starts, and `names`
what the columns mean. `cells` turns a whole column into an array, or names the bad cell.
"""

from importlib.util import find_spec

from ...planner import InputError

if find_spec("pyarrow") is None:  # It has no wheel for Windows on ARM.
    raise InputError("reading a table or an array needs pyarrow, which is not installed here")
