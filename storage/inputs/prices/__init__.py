"""Reading prices: `reading` takes each table through `parsing`, and `panel` puts the result on
the study's `calendar` and runs the `checks`.
"""
