"""The processes that do work under a time budget.

A worker is a new interpreter that imports epigen and nothing of the user's, and serves one call after another. It is
not forked, since a fork copies held locks and LAPACK crashes in one on macOS. It is not started by `multiprocessing`
or a library built on that, which would run the user's script again or refuse to work in a daemonic process.

    budget.within -> pool -> Worker ==== pickling, over stdin and stdout ====> serving
"""
