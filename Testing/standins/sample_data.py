"""A stand-in for the Sample Data module: it keeps the registered samples, and `click` presses their button."""

import types

from .application import provide

samples = {}


class SampleDataLogic:
    @staticmethod
    def registerCustomSampleDataSource(
        *, category, sampleName, uris, nodeNames=None, thumbnailFileName=None, customDownloader=None
    ):
        if not isinstance(uris, str):
            raise TypeError("Slicer needs an address, even for a sample that is not downloaded.")
        source = types.SimpleNamespace(
            sampleName=sampleName, thumbnailFileName=thumbnailFileName, customDownloader=customDownloader
        )
        known = samples.setdefault(category, [])
        if source not in known:
            known.append(source)


def click(category, sampleName):
    (source,) = (each for each in samples[category] if each.sampleName == sampleName)
    source.customDownloader(source)


provide("SampleData", SampleDataLogic=SampleDataLogic)
