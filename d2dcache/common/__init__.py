"""What every part needs. These modules import nothing else of d2dcache.

Each stands nearly alone. options.py declares a job's options, config.py reads them from files and
keywords, and errors.py refuses bad ones. folders.py and csv_output.py write results, and wording.py
and phases.py tell the user what is going on. streams.py gives reproducible random numbers, and
compiler.py decides when a loop is worth compiling. status_board.py and process_tree.py let a
command watch and end a user's own code, and lazy.py keeps imports light.
"""
