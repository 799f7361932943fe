"""What the field calls its columns."""

import functools
import re

_SPELLINGS = {
    "gap": """gap gaps if tbf interfailuretime interfailuretimes interfailure interarrivaltime
        timebetweenfailures timebetweenfailure timesincelastfailure failureinterval
        failureintervallength""",
    "time": """time times t ft failuretime failuretimes cumulativetime cumtime timeoffailure
        cumulativefailuretime elapsed elapsedtime testtime executiontime hours""",
    "period": "week weeks day days month months period interval sprint testweek workingday",
    "length": "intervallength testintervallength periodlength lengthofinterval",
    "count": """count counts fc failures faults fault defects bugs errors failurecount faultcount
        defectcount bugcount newfailures failuresfound""",
    "total": """cfc cumulative cumulativecount cumulativecounts cumulativefailures cumulativefaults
        cumulativedefects cumulativebugs cumulativefailurecount cumcount cumfailures totalfailures""",
    "failed": "failed indicator",
    "number": "fn no nr number n id index failurenumber failureno failure",
    "date": """created createdat createdon createddate creationdate creationtime creationts
        datecreated opened opendate openedat reported reportedat date datetime timestamp""",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_UNIT_SPELLINGS = {
    "milliseconds": "ms millisecond milliseconds",
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes",
    "hours": "h hr hrs hour hours",
    "days": "d day days",
    "working days": "workingday workingdays",
    "weeks": "wk week weeks testweek",
    "months": "month months",
    "sprints": "sprint sprints",
}
_UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}

# The words that unfamiliar names are made of, by what they speak of.
_TOPICS = {
    "running": "cumulative cum cumul accumulated running cumulated kumuliert cumulé acumulado",
    "clock": """time times hours hour hrs seconds sec secs minutes mins cycles miles km mileage age
        runtime uptime elapsed zeit stunden heures temps horas tiempo""",
    "calendar": "week weeks day days month months period interval sprint woche tag semaine semana",
    "failures": """failures faults defects bugs errors issues incidents crashes problems tickets
        anomalies findings events reports count counts qty quantity occurrences frequency fehler
        anzahl ausfälle défauts pannes nombre fallos errores defectos cantidad""",
    "failure": "failure fault defect bug error incident crash",
    "finding": "found new detected discovered opened reported raised logged submitted filed created",
    "between": "between inter interfailure interarrival tbf gap ttf previous last",
    "length": "length duration",
    "numbering": "number no nr num id index seq",
    "opening": """created creation opened found detected reported submitted raised logged filed
        discovered erstellt angelegt création créé créée creada creado creación criado criada criação
        creato creata aangemaakt skapad opprettet oprettet luotu utworzono vytvořeno létrehozva
        oluşturuldu создано создан создана создания створено 作成日 创建日期 创建时间 생성일""",
    "closing": """resolved resolution resolutiondate closed close closing closure fixed completed
        completion done finished solved erledigt gelöst geschlossen abgeschlossen résolu résolue
        résolution fermé fermée fermeture clôture resuelta resuelto resolución cerrada cerrado cierre
        resolvido resolvida fechado fechamento risolto risolta chiuso chiusura opgelost gesloten löst
        stängd rozwiązane rozwiązano zamknięto zamknięcia vyřešeno решено решения закрыто закрыт
        закрыта закрытия 解決日 完了日 終了日 解决日期 已解决 关闭时间 해결일""",
    "updating": """updated update modified changed changeddate delta edited viewed activity touched
        aktualisiert geändert jour modifié actualizada actualizado atualizado aggiornato bijgewerkt
        uppdaterad zaktualizowano обновлено обновлена изменено изменена 更新日 更新日期""",
    "planned": """due duedate deadline expected planned plan target estimated eta forecast promised
        scheduled sla fällig geplant échéance prévue vencimiento prevista scadenza termin срок 期限""",
    "status": """status state estado état statut stato stan stav статус состояние ステータス 状态 상태""",
    "type": "type kind typ tipo tyyppi típus тип タイプ 課題タイプ 类型 问题类型 유형",
    "issue": """issue ticket item vorgang incidencia demande problema zgłoszenia požadavku задачи
        запроса 이슈""",
    "other": """fixed closed resolved open remaining rate mean avg average percent repair fix spent
        estimate estimated expected predicted planned comment comments vote votes corrected removed
        mtbf mttf downtime""",
    "trait": """id key number no nr iid rev votes vote watchers watches comments comment priority
        severity points story version build release reactions upvotes downvotes weight rank line
        size age estimate spent effort milestone status state class level code year notes sev prio
        retries attempts tester module component type category phase run pid port user thread""",
    "tracker": """summary title subject description key assignee reporter status state resolution
        priority severity labels issue url author zusammenfassung résumé resumen resumo riepilogo
        samenvatting podsumowanie тема 要約 概要""",
    "unit": """unit machine system device serial vehicle host site node server asset equipment
        instance aircraft engine station rig truck car pump installation customer plant""",
    "event": "event action activity record outcome result ereignis événement evento",
    "version": "version versions release releases milestone versión versão versione версия версии",
    "censored": "censored censor censoring suspended suspension",
    "entry": "start tstart entry begin from",
    "exit": "stop tstop end exit until to",
}
_WORDS = {topic: frozenset(words.split()) for topic, words in _TOPICS.items()}


@functools.lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.casefold())


def key(name: object) -> str:
    """A name without its case, punctuation, or a unit in brackets."""
    return _key(str(name))


def short(name: str) -> str:
    """The last part of a field's full name, as in System.CreatedDate."""
    return re.sub(r"^(?:[A-Za-z]\w+\.)+(?=[A-Za-z]\w)", "", name)


def role(name: object) -> str | None:
    """What a column of this name is known to hold."""
    return _role(str(name))


@functools.lru_cache(maxsize=4096)
def _role(name: str) -> str | None:
    counted = re.sub(r"^(?:number|num|no|nr|n)?of", "", key(name))
    if counted != key(name) and _ROLES.get(counted) == "count":
        return "count"
    return _ROLES.get(key(name)) or _ROLES.get(key(short(name)))


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", short(name))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


@functools.lru_cache(maxsize=4096)
def topics(name: str) -> frozenset[str]:
    return frozenset(topic for topic, own in _WORDS.items() if not own.isdisjoint(words(name)))


def is_only(name: str, topic: str) -> bool:
    """Whether a name speaks of this and of nothing else, as "Start time" and "Machine ID" do."""
    filler = _WORDS["clock"] | _WORDS["numbering"] | {"name", "type", "kind", "of", "at", "test"}
    filler |= {"observation", "observed", "interval", "is", "flag", "h", "s", "days", "date", "on"}
    return topic in topics(name) and set(words(name)) <= _WORDS[topic] | filler


def names_releases(name: str) -> bool:
    """As "Affects Version/s" does, and "Browser version" and "Release notes" do not."""
    filler = {"affects", "affected", "fix", "fixed", "found", "in", "target", "product", "s"}
    filler |= {"name", "title", "custom", "field", "fields", "betrifft", "affecte", "la", "les"}
    return "version" in topics(name) and set(words(name)) <= _WORDS["version"] | filler


@functools.lru_cache(maxsize=4096)
def likely_role(name: str) -> str | None:
    """What the words of an unfamiliar name suggest. The cells must bear it out."""
    about, said = topics(name), words(name)
    if role(name) or "other" in about or not 0 < len(said) <= 7:
        return role(name)
    if "between" in about and about & {"clock", "calendar", "failures", "failure"}:
        return "gap"
    if "length" in about:
        return "length" if about & {"calendar", "clock"} else None
    if "clock" in about and "per" not in said:
        return "time"
    if "failures" in about or {"failure", "finding"} <= about:
        return "total" if "running" in about or said[-2:] == ("to", "date") else "count"
    if "calendar" in about and ("numbering" in about or len(said) == 1 or "running" in about):
        return "period"
    if said[-1] in _WORDS["numbering"]:
        return "number"
    return "count" if _WORDS["finding"].issuperset(said) else None


def unit_named(word: object) -> str | None:
    return _UNITS.get(key(word))


def time_unit(name: object) -> str | None:
    """The unit that a clock's column names, as in ``hours`` or ``time (s)``."""
    text = str(name).casefold()
    bracketed = re.findall(r"[(\[]\s*(?:in |cpu )?([\w ]+?)\s*[)\]]", text)
    spelled = [word for word in words(str(name)) if len(word) > 2 and word in _UNITS]
    if bracketed:
        return unit_named(bracketed[-1])
    return unit_named(text) or unit_named(spelled[-1] if spelled else "")
