"""Normal errors whose variance differs from place to place."""

from povertymap.estimators.families.normal import NormalModel

RandomVarianceModel = NormalModel
