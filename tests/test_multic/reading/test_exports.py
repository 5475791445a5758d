"""A repost joins its original, in the shape of each platform and toolkit."""

import io
import json
import tracemalloc
from datetime import UTC, datetime

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from multic.errors import InputError
from multic.formats import read_cascades
from multic.formats.tables import records
from tests.test_multic.logs import from_text, unpack

START, BIG = 1_706_742_000, 1_350_000_000_000_000_000
# The id, the author, the minute, and the post that it passes on.
POSTS = {
    1: ("ann", 0, None),
    2: ("bo", 5, 1),
    3: ("cy", 9, 1),
    4: ("bo", 20, None),
    5: ("ann", 21, 4),
}
JOINED = [[("ann", 0), ("bo", 5), ("cy", 9)], [("bo", 0), ("ann", 1)]]


def when(minute, pattern="%Y-%m-%dT%H:%M:%S.000Z"):
    return datetime.fromtimestamp(START + 60 * minute, UTC).strftime(pattern)


def twitter_1(number):
    user, minute, original = POSTS[number]
    tweet = {
        "created_at": when(minute, "%a %b %d %H:%M:%S +0000 %Y"),
        "id": BIG + number,
        "id_str": str(BIG + number),
        "user": {"id": 7, "id_str": user, "created_at": when(-9999)},
        "entities": {"hashtags": [{"text": f"by_{user}"}, {"text": "all"}]},
    }
    return tweet | ({"retweeted_status": twitter_1(original)} if original else {})


def twitter_2(number):
    user, minute, original = POSTS[number]
    references = [{"type": "quoted", "id": "99", "author_id": "zed", "created_at": when(-5)}]
    references += [{"type": "retweeted", **twitter_2(original)}] if original else []
    tweet = {"id": str(BIG + number), "author_id": user, "created_at": when(minute)}
    return tweet | {"referenced_tweets": references}


def mastodon(number):
    user, minute, original = POSTS[number]
    return {
        "id": str(number),
        "created_at": when(minute),
        "url": f"https://example.org/{number}",
        "account": {"id": user},
        "reblog": original and mastodon(original),
    }


def reddit(number):
    user, minute, original = POSTS[number]
    post = {
        "url": f"https://example.org/{number}",
        "author": user,
        "created_utc": START + 60 * minute,
    }
    return post | ({"crosspost_parent_list": [reddit(original)]} if original else {})


def bluesky_feed(number):
    user, minute, original = POSTS[number]
    if original:
        return bluesky_feed(original) | {"reason": {"by": {"did": user}, "indexedAt": when(minute)}}
    return {
        "post": {
            "uri": f"at://{number}",
            "author": {"did": user},
            "record": {"createdAt": when(minute)},
        }
    }


def jetstream(number):
    user, minute, original = POSTS[number]
    commit = {"operation": "create", "collection": "app.bsky.feed.post", "rkey": str(number)}
    if original:
        uri = f"at://{POSTS[original][0]}/app.bsky.feed.post/{original}"
        commit |= {"collection": "app.bsky.feed.repost", "record": {"subject": {"uri": uri}}}
    return {"did": user, "time_us": (START + 60 * minute) * 10**6, "commit": commit}


def lines(objects):
    return "".join(json.dumps(item) + "\n" for item in objects)


def flat(header, gap=""):
    rows = [f"{n},{user},{when(minute)},{of or gap}" for n, (user, minute, of) in POSTS.items()]
    return "\n".join([header, *rows])


WITH_ORIGINALS = [twitter_1, twitter_2, mastodon, reddit, bluesky_feed]


@pytest.mark.parametrize("shape", [*WITH_ORIGINALS, jetstream])
def test_each_platform_however_its_json_is_laid_out(shape, tmp_path):
    posts = [shape(number) for number in POSTS]
    for text in (
        lines(posts),
        lines(posts[::-1]).replace("\n", "\r\n").encode("utf-16"),
        json.dumps(posts, indent=2).replace('"retweeted"', '"RETWEETED"'),
        "".join(json.dumps(post, indent=2) for post in posts),
        lines([{"data": posts[:2], "meta": {}}, {"meta": {}}, {"data": posts[2:], "meta": {}}]),
    ):
        log = from_text(tmp_path, text)
        assert (unpack(log.cascades, 60), log.n_events) == (JOINED, 5)
        assert "first post" not in log.describe()


@pytest.mark.parametrize("shape", WITH_ORIGINALS)
def test_an_original_that_only_its_reposts_describe_is_added_once(shape, tmp_path):
    for name, numbers in {"a": [2], "b": [4], "c": [3, 5]}.items():
        (tmp_path / name).write_text(lines(map(shape, numbers)))
    log = read_cascades(tmp_path)
    assert (unpack(log.cascades, 60), log.n_events, log.rules["originals_added"]) == (JOINED, 5, 1)


@pytest.mark.parametrize("shape", [twitter_1, twitter_2, mastodon])
def test_nested_posts_read_the_same_as_a_table(shape, tmp_path):
    posts = [shape(number) for number in (2, 3, 4, 5)]
    nested, dotted = pd.DataFrame(posts), pd.json_normalize(posts)
    nested.to_parquet(tmp_path / "posts")
    for source in (nested, dotted, tmp_path / "posts"):
        assert unpack(read_cascades(source).cascades, 60) == JOINED
    for text in (nested.to_csv(), dotted.rename(columns=str.upper).to_csv(sep=";")):
        assert unpack(from_text(tmp_path, text).cascades, 60) == JOINED


@pytest.mark.parametrize("indent", [None, 2])
def test_one_object_may_hold_the_whole_table(indent, tmp_path):
    frame = pd.read_csv(io.StringIO(flat("id,user,time,repost_id")), dtype=str)
    ways = ("columns", "index", "split", "table")
    tables = [json.loads(frame.to_json(orient=way)) for way in ways]
    tables += [frame.to_dict("list"), {"events": frame.to_dict("records"), "meta": {}}]
    for table in tables:
        assert unpack(from_text(tmp_path, json.dumps(table, indent=indent)).cascades, 60) == JOINED


def test_a_stream_of_tweets_with_nothing_beside_them(tmp_path):
    text = lines({"data": twitter_2(number)} for number in POSTS)
    assert unpack(from_text(tmp_path, text).cascades, 60) == JOINED


def test_of_the_tweets_that_a_page_includes_only_the_retweeted_are_events(tmp_path):
    def bare(number):
        tweet = twitter_2(number)
        references = [{"type": r["type"], "id": r["id"]} for r in tweet["referenced_tweets"]]
        return tweet | {"referenced_tweets": references}

    quoted = {"id": "99", "author_id": "zed", "created_at": when(-5)}
    includes = {"tweets": [bare(1), bare(4), quoted]}
    page = {"data": [bare(2), bare(3), bare(5)], "includes": includes}
    stream = [{"data": tweet, "includes": includes} for tweet in page["data"]]
    for text in (json.dumps(page), json.dumps(page, indent=1), lines(stream)):
        log = from_text(tmp_path, text)
        assert (unpack(log.cascades, 60), log.n_events, log.format) == (JOINED, 5, "twarc")


def test_what_is_no_post_is_counted_and_left_out(tmp_path):
    like, deletion = jetstream(2), jetstream(1)
    like["did"], like["commit"]["collection"] = "zed", "app.bsky.feed.like"
    deletion["time_us"], deletion["commit"]["operation"] = 1, "delete"
    others = [like, deletion, {"did": "zed", "time_us": START * 10**6, "kind": "identity"}]
    log = from_text(tmp_path, lines([*others, *map(jetstream, POSTS)]))
    assert (unpack(log.cascades, 60), log.rules["rows_of_other_kinds"]) == (JOINED, 3)
    log = from_text(tmp_path, lines([{"limit": {"track": 5}}, *map(twitter_1, POSTS)]))
    assert (unpack(log.cascades, 60), log.rules["rows_without_cascade"]) == (JOINED, 1)


@pytest.mark.parametrize(
    "header",
    [
        "tweet_id,user_id,created_at,retweeted_status_id",
        "message_id,user_id,timestamp,repost_id",
        "status_id,user_id,created_at,retweet_status_id",
        "tweetid,userid,tweet_time,retweet_tweetid",
        "id,from_user_name,created_at,retweet_id",
        "Post ID,Author,Date,Repost Of",
    ],
)
def test_the_tables_of_toolkits(header, tmp_path):
    for gap in ("", "NA", "null", "0", "-1"):
        assert unpack(from_text(tmp_path, flat(header, gap)).cascades, 60) == JOINED
    assert (
        unpack(read_cascades(pd.read_csv(tmp_path / "data.txt", na_values=-1)).cascades, 60)
        == JOINED
    )


def test_a_reply_is_no_repost_where_one_column_holds_both(tmp_path):
    text = flat("tweet_id,author_id,created_at,sourcetweet_id").replace("\n", ",retweeted\n")
    text = (
        text.replace("retweeted", "sourcetweet_type", 1)
        + f",retweeted\n6,zed,{when(7)},1,replied_to"
    )
    assert unpack(from_text(tmp_path, text).cascades, 60) == [*JOINED, [("zed", 0)]]


def test_reddit_comments_join_their_thread_and_crossposts_their_parent(tmp_path):
    posts = [
        {
            "id": n,
            "author": user,
            "created_utc": START + 60 * minute,
            "crosspost_parent": of and f"t3_{of}",
        }
        for n, (user, minute, of) in POSTS.items()
    ]
    comments = [
        post | {"link_id": post.pop("crosspost_parent") or f"t3_{post['id']}"}
        for post in map(dict, posts)
    ]
    listing = {"kind": "Listing", "data": {"children": [{"kind": "t3", "data": p} for p in posts]}}
    for text in (lines(posts), lines(comments), json.dumps(listing)):
        assert unpack(from_text(tmp_path, text).cascades, 60) == JOINED


def test_a_table_that_names_its_cascades_is_read_by_them(tmp_path):
    by_topic = (
        flat("id,user_id,created_at,retweet_id,hashtag").replace("Z,", "Z,,x").replace("x1", "x")
    )
    assert list(from_text(tmp_path, by_topic).cascades.cascade_names) == ["x", "x4"]
    # Here it is the retweet that has an id of its own.
    rows = [f"{of or n},{user},{when(minute)},{n + 50}" for n, (user, minute, of) in POSTS.items()]
    text = "\n".join(["tweet_id,user_id,created_at,retweet_id", *rows])
    assert unpack(from_text(tmp_path, text).cascades, 60) == JOINED


def test_named_columns_reach_into_objects_and_lists(tmp_path):
    text = lines(map(twitter_1, (2, 3, 5)))
    named = from_text(tmp_path, text, columns="retweeted_status.id | id,user.id_str,created_at")
    assert unpack(named.cascades, 60) == JOINED
    for tags in ("entities.hashtags.text", "entities.hashtags"):
        log = from_text(tmp_path, text, columns=[tags, "user.id_str", "created_at"])
        assert list(log.cascades.cascade_names) == ["all", "by_ann", "by_bo", "by_cy"]


def test_a_repost_after_the_first_records_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "SAMPLE", 2)
    for shape in WITH_ORIGINALS:
        text = lines(map(shape, (4, 4, 2, 3, 5)))
        assert unpack(from_text(tmp_path, text).cascades, 60) == JOINED


def test_a_note_says_when_most_cascades_lack_their_first_post(tmp_path):
    header, *rows = flat("id,user,time,repost_id").splitlines()
    log = from_text(tmp_path, "\n".join([header, *rows[1:3], rows[4]]))
    assert "Most cascades lack their first post (2 of 2)" in log.describe()
    log = from_text(tmp_path, "\n".join([header, *rows[1:]]))
    assert log.rules["cascades_without_first_post"] == 1
    assert "Most cascades" not in log.describe()


def test_the_column_of_originals_alone_gets_advice_that_keeps_the_sources(tmp_path):
    log = from_text(tmp_path, flat("id,user,time,repost_id"), columns="repost_id,user,time")
    assert "as 'repost_id|id'" in log.describe()
    assert "lack their first post (2 of 2)" in log.describe()


def test_a_repost_id_that_was_a_float_is_refused(tmp_path):
    text = f"id,user,time,repost_id\n{BIG + 1},a,1,\n{BIG + 2},b,2,{float(BIG + 1):.1f}\n"
    with pytest.raises(InputError, match=r"line 3 .* lost its last digits"):
        from_text(tmp_path, text)


def test_a_title_with_a_bar_in_it_is_one_column():
    frame = pd.DataFrame({"a": "x", "b": "y", "a|b": "z", "user": ["u", "v"], "time": [1, 2]})
    assert list(read_cascades(frame, columns="a|b,user,time").cascades.cascade_names) == ["z"]


GAPS = ["", " ", "NA", "NULL", "None", "nan", None]
CELL = st.sampled_from([*GAPS, "1", "2", "x", "é y", "007"])


@settings(max_examples=60)
@given(
    st.lists(st.tuples(CELL, CELL, CELL), min_size=1, max_size=12),
    st.sampled_from(["csv", "json", "frame"]),
)
def test_the_cascade_is_the_first_column_with_a_value(tmp_path_factory, cells, saved):
    firsts = [next((cell for cell in row if cell not in GAPS), None) for row in cells]
    assume(any(firsts))
    frame = pd.DataFrame(cells, columns=["a", "b", "c"], dtype=object)
    source = frame = frame.assign(user=range(len(cells)), time=1)
    if saved != "frame":
        source = tmp_path_factory.mktemp("saved") / saved
        source.write_text(
            frame.to_csv() if saved == "csv" else frame.to_json(orient="records", lines=True),
            "utf-8",
        )
    log = read_cascades(source, columns="a|b|c,user,time")
    cascades = log.cascades
    found = zip(
        cascades.node_names[cascades.nodes], cascades.cascade_names[cascades.owners], strict=True
    )
    assert dict(found) == {str(row): first for row, first in enumerate(firsts) if first}
    assert log.rules["rows_without_cascade"] == firsts.count(None)


@pytest.mark.parametrize("array", [False, True])
def test_the_text_of_tweets_is_not_held(array, tmp_path):
    tweets = [twitter_1(number) | {"text": "x" * 20_000} for number in POSTS] * 400
    (tmp_path / "tweets").write_text(json.dumps(tweets) if array else lines(tweets))
    tracemalloc.start()
    try:
        assert read_cascades(tmp_path / "tweets").n_events == 2000
        assert tracemalloc.get_traced_memory()[1] < (tmp_path / "tweets").stat().st_size / 3
    finally:
        tracemalloc.stop()
