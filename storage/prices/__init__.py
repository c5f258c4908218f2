"""The steps from a user's files to a table of prices; `storage.price_files` chains them.

sources -> delimited | workbooks | frames -> grid -> tables -> shapes -> dates, numbers -> series
"""
