"""What the DHS, MICS, LSMS and statistics offices call things, in names and variable labels.

Patterns are matched against text in lower case and without accents.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_NEVER = "(?!)"


@lru_cache(maxsize=2**16)
def plain(text: str) -> str:
    """In lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(it for it in letters if not unicodedata.combining(it)).strip()


def says(pattern: str, text: str) -> bool:
    """Whether the regular expression occurs in `text`, ignoring case and accents."""
    return re.search(pattern, plain(text)) is not None


def word(pattern: str) -> str:
    """`pattern` with no letter on either side, so that an underscore or a digit ends it."""
    return f"(?<![a-z])(?:{pattern})(?![a-z])"


@dataclass(frozen=True)
class Role:
    names: str  # whole names, separated by spaces, the surest first
    in_name: str = _NEVER
    in_label: str = _NEVER
    unless: str = _NEVER  # in the name or the label; it does not outweigh a whole name

    def score(self, name: str, label: str = "") -> float:
        """0 for a column that shows no sign of the role, and 10 or more for a known name."""
        name, label = re.sub(r"[\s.-]+", "_", plain(name)), plain(label)
        if known := _numbered(self.names).fullmatch(name):
            return 11 - int(str(known.lastgroup)[1:]) / 100
        if re.search(self.unless, f"{name} {label}"):
            return 0
        in_label = re.search(self.in_label, label or name.replace("_", " "))
        return 4 * bool(re.search(self.in_name, name)) + 3 * bool(in_label)


@lru_cache
def _numbered(names: str) -> re.Pattern[str]:
    each = (f"(?P<n{at}>{name})" for at, name in enumerate(names.split()))
    return re.compile("|".join(each) or _NEVER)


_HOUSEHOLD = "household|hh|menage|hogar|domicilio|agregado"

HOUSEHOLD_ID = Role(
    r"case_id hhid household_id hh_id y\d_hhid whhid idhh id_?men(age)? id_?hogar hid hhcode hv002",
    rf"({_HOUSEHOLD})_?(id|code|key|no|num(ber)?)(?![a-z])|^(hh2?|menage|hogar|household)$",
    rf"({_HOUSEHOLD}).* (id|identif)|identif.* ({_HOUSEHOLD})|case identif|household number",
    "member|person|indiv|previous|line",
)
WEIGHT = Role(
    "hv005 hh_?wgt hh_?weight household_weight wta_hh hh_?wt weights? wgt wt pw poids peso "
    r"fexp factor\d* pondera(tion|dor)? mult",
    word("(hh|h|samp(le|ling)?|final)?(weights?|wgt|wght|wt)|pw|poids|fexp"),
    r"(sampl|household|survey|design|section|final).*weight|weight.*(household|sampl)|ponderat"
    r"|factor de expan|expansion factor|peso amostral",
    r"pop|person|indiv|\bkg|kilo|child|birth|male|height|adult|size|weighted",
)
PERSON_WEIGHT = Role(
    "pop_?(weight|wgt|wt|w) wta_pop (person|indiv|ind)_?(weight|wgt|wt)",
    in_label="(population|person|individual).* weight",
    unless=r"\bkg|kilo",
)
SIZE = Role(
    r"hv012 hv009 hh_?size household_size hsize hh48 hh11 (n_?|hh_?)?members size taille(_men\w*)? "
    "mieperho tam_?hog(ar)? n?_?miembros fam(ily)?_?size n_?pers(ons)?",
    r"hh_?si?ze?|household_size|hh_?mem",
    rf"({_HOUSEHOLD}) size|size of .*household|(number|no\.?) of .*(members|persons|residents)"
    r"|taille d.*menage|tamano del hogar|miembros del hogar",
    r"adult|equiv|child|male|women|under|aged|\d+ ?(-|to) ?\d+|squar|work|employ|log",
)
ADULTS = Role("adulteq adult_?eq(uiv)? aeq? equiv eqadu1?", in_label="^(number of )?adult.equiv")
CLUSTER = Role(
    r"hv021 hv001 psu(_?id)? cluster(_?(id|no))? ea_?id ea ea_?code grappe upm "
    "conglome(rado)? hh1 dhsclust",
    word("psu|cluster|clusterid|clust|ea|grappe|upm"),
    "primary sampling|cluster|enumeration area|grappe|unidad primaria|" + word("ea|psu"),
    word("lat|lon|latitude|longitude|dist|distance|altitude|size|weight"),
)
STRATUM = Role(
    r"hv022 hv023 strat(um|a|e)(_?id)? estrato", "strat(um|a)", r"\bstrat(um|a|e|ification)|estrato"
)
REGION = Role(
    r"hv024 hh7 region(_?(name|id|code))? provinc(e|ia)(_?(name|id|code))? zone state saq01 "
    r"governorate adm(in)?_?1(_?(name|en|pcode))? dhsregna",
    word("region|province|provincia|zone"),
    r"^(geo\w+ )?(region|province|zone|state)( (code|name|id))?$",
    "agro|ecolog|deflat|price|birth|born|previous|climat",
)
URBAN = Role(
    "urban_rura hv025 hh6 urban reside(nce)? rururb urban_?rural urb rural sector milieu",
    "urban|rural",
    "urban.{1,5}rural|rural.{1,5}urban|place of residence",
)
LONGITUDE = Role(
    "longnum", word("longitude|longitud|lon|long|lng"), "longitud", word("ago|how|term")
)
LATITUDE = Role("latnum", word("latitude|latitud|lat"), "latitud")
DEFLATOR = Role(
    "deflator (spatial_)?price_?index def_spa",
    r"defla[tc]|price_?ind|p_?index|paasche|laspeyres|fisher|" + word("defl?|cpi|spi|ipc"),
    "deflator|deflateur|deflactor|price index|indice de pr|paasche|laspeyres|cost.of.living",
    "deflated|adjusted (by|with|for)",
)
LINE = Role(
    r"pline pov(erty)?_?line zref spline linea(_?pobreza)? z_?abs",
    "pline|pov(erty)?_?line",
    "poverty line|seuil de pauvrete|linea de pobreza|linha de pobreza",
    r"food|ultra|extrem|alim|below|under|ppp|\$|internat|lower|^[uf]_?pline",
)
YEAR = Role("hv007 hh5y dhsyear (survey_|int(erview)?_?)?year annee anio ano")

WEALTH_SCORE = Role(
    "hv271 wscore wlthindf", "(wealth|asset)_?(index|score)", "wealth.* score", "urban|rural|quint"
)
WELFARE = Role(
    "",
    r"cons(?!t|ent|ult)|exp(?!an|er|l|o|ec)|income|welfare|depense|gasto|ingres|renda|revenu"
    r"|^(dtot|pce|pcc|ipcf|gashog2d)$",
    "consumption|expenditure|income|welfare|consommation|depense|bien.etre|gasto|ingreso|consumo",
    r"food|educ|health|(?<![a-z])rent(?!a)|housing|transp|cloth|utilit|durab|alcohol|tobac|recreat"
    r"|cat_?\d|quint|decile|share|alim|item|quantit|wage|farm|rank"
    r"|^\S*(poor|line|deflator|index|unit|weight|source|rent|util)|" + word("ln|log|n?fd|non"),
)
# A total can be described by its parts, as in "food and non-food".
ALL_PARTS = r"\(?(of )?food ?(and|&|\+|plus) ?non.?food\)?|\(?(incl|excl).*"
PER_HEAD = (
    r"per.?cap|per.?(person|head|adult|ae)|par (tete|personne)|equiv|^pc|pcexp|(?<!p)pc$|_pc|pc_|"
    + word("aeq?|pa?e|pp|percap")
)
WHOLE_HOUSEHOLD = rf"{word(_HOUSEHOLD)}|^hh"
TOTAL = "tot|agg|overall"
REAL = (
    r"deflated|adjusted|constant|^r_?(exp|cons|pc|tot)|^spat|^expmr$|^cpexp|^pcexp$|^welfare$|"
    + word("real|reel(le)?|adj|defl?")
)
NOMINAL = "current prices|(not |un)(deflated|adjusted)|" + word("nom|nominale?")

PERSON = Role(
    "pid indiv(id)? individual_id person_?(id|no) member_?(id|no) id_code hvidx numind "
    r"relat\w* sex gender age sexe sexo edad",
    "indid|roster|line_?n",
    "relationship to|^sex|^age|how old|(individual|person|member).* (id|number)|lien de parente",
)
ROSTER_FILE = r"roster|member|individu|person|mod_?b(?![a-z])|sect?_?(0?1|b)(?![\da-z])|gsec2(?!\d)"
LEFT_HOUSEHOLD = r"still.*(member|liv|resid)|(current|usual).?(member|resident)|is_?member|moved"

PEOPLE = Role(
    r"total_?pop(ulation)? pop(ulation)?_?(total|tot) population people pop t_tl persons "
    "poblacion populacao habitant(e)?s inhabitants both_sexes",
    r"pop|people|persons|poblacion|habitant|_general_|both_sexes|^(total|ensemble)(_\(?\d{4}\)?)?$"
    r"|^\D?(19|20)\d\d$",
    "population",
    r"dens|male|urban|rural|growth|rate|share|percent|%|km|weight|wgt|wt|dist|under|poor|child|"
    + word("men|women|age|aged|[mf]|hommes|femmes"),
)
HOUSEHOLDS = Role(
    "households n_?(hh|households) hh menages hogares", "households|menages|hogares", unless="size"
)
POPULATION_FILE = r"pop|census|recensement|censo|poblacion|rgph|projection|_general_"

# Columns that hold a level of government, from the largest places to the smallest.
LEVELS = (
    r"(adm(in)?|gid|name|id|level)_?1(?!\d)|region|provinc|governorate|oblast|"
    + word("zone|state|prov|reg"),
    r"(adm(in)?|gid|name|id|level)_?2(?!\d)|distri[ct]|depart[ae]?ment|count(y|ies)|municip|"
    + word("lga|dist|shdist|woreda|cercle|prefecture|area"),
    r"(adm(in)?|gid|name|id|level)_?[3-5](?!\d)|commune|comuna|village|parish|sub_?(county|area)"
    r"|arrondis|constituenc|" + word("ta|ward|dsd?|gnd?|kebele|canton|upazila"),
)
PLACE = "|".join(LEVELS)
NOT_A_PLACE = (
    r"shape_?(area|leng|type|group|iso)|type|^(var|nl_)name|alt\d|ref|date|valid|sq_?km|km2"
    r"|^hasc|^iso|^cc_|perimeter|dist_(?!code|name|id)|distance|birth|born"
)
ROW_NUMBER = r"^(objectid|fid|ogc_fid|gid|index|no\.?|s/?n|unnamed.*)(_\d+)?$"
IDENTIFIER = r"id$|^id|code|clust|key|" + word("id|no|num|number|ea|psu|hh|hv00[12]|grappe|menage")


def welfare_score(name: str, label: str) -> float:
    """A survey's own wealth score comes first, then the amount that needs least done to it."""
    if score := WEALTH_SCORE.score(name, label):
        return score + 20 * (score > 10)
    label = re.sub(ALL_PARTS, "", plain(label))
    if not (score := WELFARE.score(name, label)):
        return 0
    signs = {PER_HEAD: 3, REAL: 2, TOTAL: 2, "cons|exp|depense|gasto": 1}
    return score + sum(it for sign, it in signs.items() if says(sign, name) or says(sign, label))


def year_in(text: str) -> int | None:
    """The first four digits that stand alone and lie from 1980 to 2049."""
    found = re.search(r"(?<!\d)(19[89]\d|20[0-4]\d)(?!\d)", text)
    return int(found[1]) if found else None
