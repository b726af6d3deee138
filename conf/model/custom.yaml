# Your own policy: `model=custom model._target_=my_module.MyNetwork +model.width=32`.
# It is also given `resolvents`, `forwards` and `hints`, if its constructor names them.
_target_: ???
