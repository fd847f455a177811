"""The command line.

`main` dispatches to one module for each command. Such a module has `configure(parser)`, which adds
its options, and `run(args)`, which may return an exit code. A command that needs an optional
package imports it inside `run`, so that its `--help` works without that package.
"""
