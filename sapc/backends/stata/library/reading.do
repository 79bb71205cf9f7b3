{% macro text(macro) %}{{ 'cond(strpos("%s", char(92)), ustrunescape("%s"), "%s")' % (macro, macro, macro) if escapes else '"%s"' % macro }}{% endmacro %}
{% macro matches(macro) %}ustrlower(stritrim(_cell)) == ustrlower(stritrim({{ text(macro) }})) | (real(_cell) == real("{{ macro }}") & real(_cell) < .){% endmacro %}
* Stops if any row meets a condition, and lists those rows.
program define sapc_refuse
    syntax varlist if, as(string)
    quietly count `if'
    if r(N) noisily list _row `varlist' `if', noobs
    if r(N) sapc_stop 459 "$sapc_file: `as'"
end

* Opens a file, or a folder's table, as the columns _c1, _c2..., so that Stata alters no heading.
program define sapc_open
    global sapc_file = "`1'" + cond({{ "\"`2'\" == \"\" | " if plan.judgements or has("import_sets") }}regexm(lower("`1'"), "[.](csv|dta)$"), "", "/`2'.csv")
    if fileexists("`1'/`2'.dta") global sapc_file "`1'/`2'.dta"
    local is_dta = regexm(lower("$sapc_file"), "[.]dta$")
{% if has("read", "comma") %}
    local between = cond(ustrregexm(fileread("$sapc_file"), "^[^\n]*;"), ";", ",")
{% endif %}
    if `is_dta' use "$sapc_file", clear
    else import delimited using "$sapc_file", varnames(nonames) stringcols(_all) delimiters("{{ "`between'" if has("read", "comma") else "," }}") bindquotes(strict) encoding("utf-8") clear
    scalar sapc_row1 = char(31)
    foreach v of varlist _all {
        if `is_dta' scalar sapc_row1 = sapc_row1 + "`v'" + char(31)
        else scalar sapc_row1 = subinstr(sapc_row1 + ustrtrim(`v'[1]), uchar(65279), "", 1) + char(31)
        capture assert !ustrregexm(`v', ",.*\n.*,")
        if _rc == 9 display as error "warning: check that no quotation marks enclose whole rows"
    }
    rename * _c#, addnumber
    egen _filled = rownonmiss(_c*), strok
    generate _row = _n + `is_dta'
    quietly keep if _filled & _row > 1
    if strpos(sapc_row1, "sapc_simulated") local n = filewrite("$sapc_out/SIMULATED.txt", "SIMULATED DATA: these results describe no real trial.", 1)
end

* Reads variables from their columns, and stops at a cell that the plan does not allow.
* Levels are coded from 0, whatever their case, and match a .dta file's labels. An id 7.0 is 7.
program define sapc_read
    syntax namelist{{ options("read", "items(numlist) column(string) levels(string asis) codes(string asis) coded visits(string) missing(string asis) range(string) values(string) whole binary date comma id text raw optional") }}
{% if has("read", "items") %}
    if "`items'" != "" local namelist = subinstr(" `items'", " ", " `namelist'", .)
{% endif %}
    quietly foreach name of local namelist {
{% if has("read", "column") %}
        scalar sapc_wanted = char(31) + cond("`column'" == "", "`name'", {{ text("`column'") }}) + char(31)
{% else %}
        scalar sapc_wanted = char(31) + "`name'" + char(31)
{% endif %}
        local at = strpos(sapc_row1, sapc_wanted)
        if {{ "(`at' == 0 & \"`optional'\" == \"\")" if has("read", "optional") else "`at' == 0" }} | `at' != strrpos(sapc_row1, sapc_wanted) sapc_stop 111 "$sapc_file: no table has a column for `name', or one has two"
        local source _c`=`at' - strlen(subinstr(substr(sapc_row1, 1, `at'), char(31), "", .))'
{% if has("read", "optional") %}
        capture generate _c0 = ""
{% if has("found") %}
        if `at' global sapc_found $sapc_found `name'
{% endif %}
{% endif %}
        capture decode `source' if `"`levels'{{ "`text'" if has("read", "text") }}"' != ""{{ " & \"`coded'\" == \"\"" if has("read", "coded") }} & `source' < ., generate(_cell)
        if _rc generate _cell = ""
        capture replace _cell = ustrtrim(`source')
        if _rc replace _cell = strtrim(string(`source', cond(mod(`source', 1) & "`: type `source''" == "float", "%14.7g", "%24.17g"))) if _cell == "" & `source' < .
{% if has("read", "comma") %}
        else if "`comma'" != "" replace _cell = subinstr(subinstr(_cell, ".", "?", .), ",", ".", 1) if _cell != "."
{% endif %}
{% if has("read", "codes") or has("read", "missing") or has("read", "binary") %}
        * A label that the plan knows counts, whatever its code.
        capture decode `source' if `source' < ., generate(_label)
        if _rc == 0 {
            foreach word in{% for each in ("levels", "codes", "missing") if has("read", each) %} `{{ each }}'{% endfor %}{{ " `=cond(\"`binary'\" == \"\", \"\", \"yes no true false\")'" if has("read", "binary") }} {
                replace _cell = _label if _label != "" & ustrlower(_label) == ustrlower({{ text("`word'") }})
            }
            drop _label
        }
{% endif %}
{% if has("read", "visits") %}
        if "`visits'" != "" replace _cell = "" if !inlist(visit, `visits', .)
{% endif %}
{% if has("read", "missing") %}
        foreach code of local missing {
            replace _cell = "" if {{ matches("`code'") }}
{% if has("read", "comma") %}
            replace _cell = "" if real(subinstr(_cell, ",", ".", 1)) == real(subinstr("`code'", ",", ".", 1)) & real(subinstr(_cell, ",", ".", 1)) < .
{% endif %}
        }
{% endif %}
{% if has("read", "raw") %}
        if "`raw'" != "" rename _cell `name'
        if "`raw'" != "" continue
{% endif %}
        if "`id'" != "" generate `name' = ustrregexra(_cell, "^(-?\d+)[.{{ "," if has("read", "comma") }}]0+$|^NA$|^[.]\D?$", "$1")
{% if has("read", "text") %}
        else if "`text'" != "" generate `name' = _cell if !ustrregexm(_cell, "^NA$|^[.][a-z]?$")
{% endif %}
        else generate `name' = real(_cell) if `"`levels'"' == ""
{% if has("read", "range") %}
        if "`range'" != "" replace `name' = . if !inrange(`name', `range')
{% endif %}
{% if has("read", "values") %}
        if "`values'" != "" replace `name' = . if !inlist(`name', `values')
{% endif %}
{% if has("read", "whole") %}
        if "`whole'" != "" replace `name' = . if `name' != int(`name')
{% endif %}
{% if has("read", "binary") %}
        if "`binary'" != "" replace `name' = cond(`name' == 1 | inlist(lower(_cell), "yes", "true"), 1, cond(`name' == 0 | inlist(lower(_cell), "no", "false"), 0, .))
{% endif %}
{% if has("read", "date") %}
        if "`date'" != "" {
            replace `name' = cond(ustrregexm(_cell, "^[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9:.]+Z?)?$"), date(substr(_cell, 1, 10), "YMD"), .)
            if regexm("`: format `source''", "^%-?t?d") replace `name' = floor(`source') if _cell != ""
{% if has("read", "missing") %}
            foreach code of local missing {
                replace _cell = "" if `name' == date("`code'", "YMD") & `name' < .
            }
            replace `name' = . if _cell == ""
{% endif %}
            format `name' %td
        }
{% endif %}
        local code 0
        foreach level of local levels {
            replace `name' = `code' if {{ matches("`level'") }}
{% if escapes %}
            scalar sapc_level = {{ text("`level'") }}
            mata: st_vlmodify("`name'", `code++', st_strscalar("sapc_level"))
{% else %}
            label define `name' `code++' "`level'", modify
{% endif %}
            label values `name' `name'
        }
{% if has("read", "codes") %}
        tokenize `"`codes'"'
        while "`1'" != "" {
            replace `name' = `2' if {{ matches("`1'") }}
            macro shift 2
        }
{% endif %}
        sapc_refuse _cell if missing(`name') & !inlist(_cell, "", "NA", "."), as("`name' has a value that the plan does not allow")
        drop _cell
    }
end

* Keeps the rows of a REDCap form. Where a whole event repeats, a row names no form.
program define sapc_form
    args form
    sapc_read _instance, column(redcap_repeat_instance) raw
    sapc_read _form, column(redcap_repeat_instrument) raw optional
    sapc_read _status, column(`form'_complete) raw optional
    if !strpos(sapc_row1, char(31) + "`form'_complete" + char(31)) {
        quietly replace _status = _instance
        quietly count if _form == "`form'"
        if r(N) == 0 sapc_refuse _form if _form != "", as("there is no repeating form `form'")
    }
    quietly keep if _form == "`form'" | (_form == "" & _status != "")
    drop _instance _form _status
end

* Stops unless some table had all the columns of one of these lists.
program define sapc_found
    local found $sapc_found
    foreach columns of local 0 {
        if `: list columns in found' exit
    }
    sapc_stop 111 "no table has a column for `1'"
end

* Gives text labelled codes. Spellings that differ in case or spacing become the commonest of them.
program define sapc_encode
    syntax varlist{{ options("encode", "text") }}
    quietly foreach name of local varlist {
{% if has("encode", "text") %}
        generate _key = cond("`text'" == "", `name', ustrlower(stritrim(`name')))
        egen _times = total(1), by(`name')
        bysort _key (_times `name'): replace `name' = `name'[_N]
        drop _key _times
{% endif %}
        rename `name' _text
        encode _text, generate(`name')
        order `name', after(_text)
        drop _text
    }
end

* Gives every row of a group the group's value, and refuses a group that has two.
program define sapc_share
    syntax varlist, by(varlist)
    quietly egen _group = group(`by')
    quietly foreach name of local varlist {
        egen _least = min(`name') if _group < ., by(_group)
        sapc_refuse participant `name' if `name' > _least & `name' < ., as("`name' has two values for one `by'")
        replace `name' = _least if _group < .
        drop _least
    }
    drop _group
end

* Scores a scale from its items, if the `least' number are answered. A sum is prorated.
* A reversed item counts as `ends' less its response. A margin keeps binary error out of rounding.
program define sapc_score
    syntax anything{{ options("score", "least(integer 0) reverse(varlist) ends(real 0) mean round(string) times(real 1) plus(real 0) above(string)") }}
    gettoken name items : anything
    unab items : `items'
    local count : word count `items'
    quietly {
        egen _answered = rownonmiss(`items')
        egen `name' = rowtotal(`items') if _answered >= {{ "cond(`least', `least', `count')" if has("score", "least") else "`count'" }}
{% if has("score", "reverse") %}
        foreach item of local reverse {
            replace `name' = `name' + `ends' - 2 * `item' if `item' < .
        }
{% endif %}
        replace `name' = `name' * {{ "cond(\"`mean'\" == \"\", `count', 1)" if has("score", "mean") else "`count'" }} / _answered
{% if 'round(up' in code %}
        if "`round'" == "up" replace `name' = ceil(`name' - 1e-9)
{% endif %}
{% if 'round(down' in code %}
        if "`round'" == "down" replace `name' = floor(`name' + 1e-9)
{% endif %}
{% if 'round(nearest' in code %}
        if "`round'" == "nearest" replace `name' = sign(`name') * floor(abs(`name') + 0.5 + 1e-9)
{% endif %}
{% if has("score", "times") or has("score", "plus") %}
        replace `name' = `name'{{ " * `times'" if has("score", "times") }}{{ " + `plus'" if has("score", "plus") }}
{% endif %}
{% if has("score", "above") %}
        if "`above'" != "" sapc_prorate_above `name' `count' `above'
{% endif %}
        drop _answered
    }
{% if has("describe", "complete") %}
    foreach item of local items {
        char `name'[items] `: char `name'[items]' `: char `item'[items]' `=regexr("`item'", "^_s_", "")'
    }
{% endif %}
end

* Withdraws prorated scores at a visit, unless over `percent' of the observed forms there have gaps.
program define sapc_prorate_above
    args name items label percent once
{% if plan.imputations %}
    if $sapc_observed generate _dp_`name' = .
    forvalues visit = 0/`=cond($sapc_observed, {{ last }}, -1)' {
{% else %}
    generate _dp_`name' = .
    forvalues visit = 0/{{ last }} {
{% endif %}
        count if _answered > 0 & visit == `visit'
        local begun = r(N)
        count if _answered > 0 & _answered < `items' & visit == `visit'
        local gaps = r(N)
        scalar sapc_holds = `begun' > 0 & `gaps' / `begun' > `percent' / 100 + 1e-12
        replace _dp_`name' = sapc_holds if visit == `visit'
        local at = cond("`once'" == "", "at `: label visit `visit''", "")
        global sapc_subject `label'
        if `begun' & ("`once'" == "" | `visit' == 0) sapc_decide forms with gaps `at' > `percent'% | `gaps' of `begun' forms | prorate
    }
    replace `name' = . if !_dp_`name' & _answered < `items'
end
