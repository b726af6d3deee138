# Your own family: `data=custom data._target_=my_module.MyFamily +data.size=100`.
_target_: ???
