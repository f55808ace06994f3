"""One format a file, each with a function `read` that runs in a worker.

meshio gets a copy of the file that holds only points and elements. It would stumble over results, follow links into
other files, and drop or mix up the names, which are therefore read here.
"""
