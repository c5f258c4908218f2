"""Reading prices: `reading` takes files through `formats` and `parsing`, and `panel` puts the
result on the study's `calendar` and runs the `checks`.
"""
