"""Hard limits, checked before anything large is allocated. docs/operations.md lists them."""

MESSAGE_BYTES = 64 * 2**20
DRAW_BYTES = 32 * 2**20
# The numbers, texts and lists in one message, which each cost memory when it is decoded.
MESSAGE_ITEMS = 4_000_000
DRAWS_IN_A_MESSAGE = 1024
AXES = 8
COMPONENTS = 2048
# The numbers in a draw that have a component axis: methods keep several copies of them.
COMPONENT_VALUES = 2**22
VARIABLES = 50_000
NAME_LENGTH = 200
COLUMNS = 500_000  # of a table
COMMENT_LINES = 100_000  # in a row
# A file that is read whole may unpack to this many bytes, or to this many times its size if that is more.
UNPACKED_BYTES, UNPACKED_RATIO = 256 * 2**20, 100
R_OBJECTS = 200_000  # and one more for each byte of the file
CHAINS_IN_A_RUN = 4096
ACTIVE_RUNS = 1024
# Observations times K: the size of the tables that allocation methods and classification keep.
CLASSIFICATION_CELLS = 2**26
