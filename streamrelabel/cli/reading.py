"""The options of the commands that read files of draws."""

import click

reader_options = click.option(
    "--encoding",
    metavar="NAME",
    help="Encoding of text files, such as cp1251. UTF-8, UTF-16 and Windows-1252 need none.",
)
dim_option = click.option(
    "--dim",
    metavar="NAME",
    multiple=True,
    help="The dimension, or index column, of the components. Repeatable.",
)
