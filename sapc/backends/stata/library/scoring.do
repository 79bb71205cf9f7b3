* Sets sapc_holds: whether enough of the forms begun at a visit have gaps for them to be prorated.
program define sapc_prorate_above
    args items limit wave label rule branch
    quietly count if _answered > 0 & wave == `wave'
    local begun = r(N)
    quietly count if _answered > 0 & _answered < `items' & wave == `wave'
    local gaps = r(N)
    scalar sapc_holds = `begun' > 0 & `gaps' / `begun' > `limit' + 1e-12
    if `begun' & $sapc_set == 0 {
        scalar sapc_seen = "`gaps' of `begun' forms"
        scalar sapc_value = .
        sapc_decide "`label'" "" "`rule'" "`branch'"
    }
end

* In an imputed set, a value's gaps take the set's draws, and then any delta.
program define sapc_fill
    args name draws gaps
    capture confirm variable `draws'
    if !_rc {
        replace `name' = `draws' if !missing(`draws')
    }
    capture confirm variable `gaps'
    if !_rc {
        replace `name' = `name' + _delta if `gaps'
    }
end
