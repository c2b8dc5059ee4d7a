preset: block_table
name: Block filters by block size (quick)
description: Every cell of the block filters' table, with 2 replicates in place of 50.
replicates: 2
